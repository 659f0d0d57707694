"""Readers of what people type: values, study files, Python files and networks.

They accept any spelling that has one meaning, and refuse or warn of one that has two. Start at
`values` for flags, and at `study` for study files.
"""
