"""The command line, installed as `medcodec.cli`: parse, call, print."""
