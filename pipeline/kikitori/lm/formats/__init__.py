"""The file formats of n-grams: ARPA, our packed form, and Julius's bingram."""
