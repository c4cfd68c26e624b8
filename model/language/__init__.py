"""From the text of a model file to a flat `System`: parse, check and flatten."""
