"""The state file. docs/state-file.md describes its format.

file.py        reading, writing and refusing a file
schema.py      the data: the history, the recording, the window with its subspace, and the counts
checkpoint.py  the internals, which only let a loaded identifier continue to the last digit
migration.py   learning those anew, for a file whose checkpoint is missing or does not fit
old_entries.py what files of versions 1 to 3 hold, under today's names
"""
