"""A contact sheet of what the buttons make of every character, for a rigger to judge by eye."""
