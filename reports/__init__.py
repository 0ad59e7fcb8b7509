"""The report, the workbook, the summary and the terminal's text, all drawn from a stored run alone.

Start with `documents`, which draws a run's files. Each model and command has a module that turns the run into the
sections, tables and charts of `page`; `parts` lists those modules, and `common` holds what all runs share. `opening`
is the first screen, with the paragraphs of `conclusion`, and `appendix` the last. `outline` puts the sections in order
for `webpage`, and `summary` chooses among them for Word. `numbers` turns numbers into text, and `charts` gives the
charts one style.
"""
