"""The parts of Kaldi's `final.mdl` and `tree`: topologies, transitions, trees and GMMs."""
