"""Tables of numbers as instruments export them, and what they hold.

A text export is read by its shape, headings and units. If `capbench inspect` cannot read a new one:

- For a heading or a unit, add its spelling to `_NAMES` in headings.py, or to a table in units.py.
- For a file with no headings, or a sample rate in its preamble, add a signature to formats.py.
- For text that is not yet rows, add a step to tidying.py that rewrites it and keeps line numbers.
- For binary data, add its first bytes to `binary_columns` in binary.py, with a reader that returns
  columns by heading, such as `Voltage (V)`.

Then add a test in tests/bench/instruments, and name the format in docs/instruments.md.
"""
