"""A model document as a form.

The page carries the document itself in a hidden field. Each control knows what it showed and how to
write a new value, and only the controls that the user changed are written. So whatever the form
does not show, or the user does not touch, stays exactly as it was.
"""

from service.workspace.model_form.form import ModelForm, parse_finished, sketch

__all__ = ["ModelForm", "parse_finished", "sketch"]
