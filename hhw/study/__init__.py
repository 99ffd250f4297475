"""The experiments of Haentjens and in 't Hout."""
