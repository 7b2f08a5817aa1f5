"""The Textual screen: messages update a view model, and widgets draw from it.

Start at `app.py`, then read `view_model.py`.
"""
