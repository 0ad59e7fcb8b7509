"""Names and plain dataclasses that both a reader of inputs and a simulator need. It imports no reader."""
