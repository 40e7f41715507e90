"""Words for people: numbers, lists of names, and users' text made safe wherever it is shown."""
