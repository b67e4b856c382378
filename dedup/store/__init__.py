"""All SQL: the file, its transactions, and the documents, texts and sorted runs in it."""
