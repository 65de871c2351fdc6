"""What can the machine do?"""
