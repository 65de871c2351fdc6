"""Which segments deliver it exactly?"""
