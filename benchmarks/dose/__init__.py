"""What is best with only K segments?"""
