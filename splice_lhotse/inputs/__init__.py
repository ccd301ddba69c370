"""The one way in, for every job. Each step returns something new, and changes nothing.

open_source       a name or an object → entries, which say where each utterance is
open_input        joins the clean side, the noise and the alignments, and settles the front end
load_corpus       workers load the entries into scratch shards; or
process           they load a batch, work on it and hand it back
"""
