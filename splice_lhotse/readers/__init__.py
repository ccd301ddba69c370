"""The layouts in which people keep speech and its transcripts.

layouts       the table of sources: a name → entries
transcripts   the table of transcript formats: a file → records
labelling     records meet entries, by the rules in `names`
"""
