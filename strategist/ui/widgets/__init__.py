"""The parts of the screen, one to a file. Their sizes and colours are in `../app.tcss`.

Start at `panel.py`, their base class.
"""
