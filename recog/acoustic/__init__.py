"""From cepstra to the scores of tied states: the acoustic model, its tree and its emission families."""
