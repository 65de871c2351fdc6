"""DICOM RT Plans, in and out. Needs the ``dicom`` extra."""
