"""The harness: closed loops, comparison, timing and reports. Private to mpcgen, which it never imports."""
