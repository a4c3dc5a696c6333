"""Pictures for people: plots, previews and masks."""
