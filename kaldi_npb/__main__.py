from kaldi_npb.cli.main import main

main()
