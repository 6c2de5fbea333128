"""Reading the settings of a `Conditional`, and `derived=`."""
