"""The operator's page: scan, load, start, sort.

The run belongs to the server's process, and the browser only shows what the server has written.
desk.py is the state that all viewers share, and commands.py says what a scan does.
"""
