"""Which leaf paths are best while the gantry turns?"""
