"""Class, multi-class and composite n-grams (Yamamoto and Sagisaka)."""
