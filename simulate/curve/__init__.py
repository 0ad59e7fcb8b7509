"""The default curve: its equations, and the PDs that it gives."""
