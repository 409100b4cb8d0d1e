"""Single functions, named forms and pools of draws."""
