"""What a loan book is read from. Start at `files`, which turns the command's arguments into a row for each loan.

`table` reads a table of firms, `headings` says which key each column sets, `loans` vets the terms of each loan in each
case, and `earlier` reads the book that ``--since`` names.
"""
