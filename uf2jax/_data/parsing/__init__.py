"""What all readers of files need: text, cells, blocks of numbers, labels and units."""
