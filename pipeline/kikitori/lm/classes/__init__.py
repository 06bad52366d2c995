"""Class, multi-class and composite n-grams (Yamamoto and Sagisaka).

A multi-class model gives each word a class for each role: a to-class as the predicted word, a from-class as the word
before it, and a back-class as the word two before. A composite model also joins common strings of words. A unit is a
word or such a joined string.
"""
