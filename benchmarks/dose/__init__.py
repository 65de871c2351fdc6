"""What is a fluence worth?"""
