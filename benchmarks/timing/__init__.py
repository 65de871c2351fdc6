"""How long does this field take?"""
