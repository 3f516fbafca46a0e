"""The stored format of a region's log: the one place that turns the core's types into JSON and back.

Any change to what is written here needs a new `entries.FORMAT`, and a sample in tests/formats.
"""
