"""The experiments of Yuan (2025) and of Sun and Sun (2024), in Quorate and in NumPy."""
