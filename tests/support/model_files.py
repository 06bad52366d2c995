"""Writers of HTK's and Julius's model formats, to make test input."""

import struct

import numpy as np


def _vector(keyword, values):
    return f"<{keyword}> {len(values)}\n{' '.join(f'{value:.8e}' for value in values)}\n"


def write_hmmdefs(model, path, *, tied=False):
    """Write a Gaussian model in HTK's text format, with `tied` as tied mixtures."""

    def format_gaussian(index):
        gaussian = model.gaussians[index]
        return _vector("MEAN", gaussian.mean) + _vector("VARIANCE", gaussian.variance)

    size = model.features.dimensions
    text = [f"~o <STREAMINFO> 1 {size} <VECSIZE> {size}<NULLD><{model.features.kind}><DIAGC>\n"]
    codebooks = dict.fromkeys(state.gaussians for state in model.states)
    codebook_names = {codebook: f"book{number}_" for number, codebook in enumerate(codebooks)}
    if tied:
        for codebook, name in codebook_names.items():
            text += [f'~m "{name}{number}"\n{format_gaussian(index)}' for number, index in enumerate(codebook, 1)]
    for state_id, state in enumerate(model.states):
        text.append(f'~s "s{state_id}"\n<NUMMIXES> {len(state.gaussians)}\n')
        if tied:
            weights = " ".join(f"{weight:.7e}" for weight in state.weights)
            text.append(f"<TMIX> {codebook_names[state.gaussians]} {weights}\n")
        else:
            for number, (weight, index) in enumerate(zip(state.weights, state.gaussians, strict=True), 1):
                text.append(f"<MIXTURE> {number} {weight:.8e}\n{format_gaussian(index)}")
    for name, hmm in model.hmms.items():
        text.append(f'~h "{name}"\n<BEGINHMM>\n<NUMSTATES> {len(hmm.transitions)}\n')
        text += [f'<STATE> {number}\n~s "s{state}"\n' for number, state in enumerate(hmm.states, 2)]
        probabilities = " ".join(f"{probability:.7e}" for probability in hmm.transitions.flat)
        text.append(f"<TRANSP> {len(hmm.transitions)}\n{probabilities}\n<ENDHMM>\n")
    path.write_text("".join(text))


def with_analysis_header(binhmm, *, rate, window, shift, channels):
    """Convert a binary model of version 1 to version 2, which says how its features were made."""
    analysis = struct.pack(
        ">h4if4i2f6i", 3, 10**7 // rate, rate, window, shift, 0.95, 22, channels, 2, 2, 50, 1, -1, -1, 0, 0, 1, 0
    )
    return b"JBINHMMV2\0_P\0" + analysis + binhmm[len(b"JBINHMM\n\0") :]


def random_transitions(generator, states):
    """Return log10 transitions: left to right, with skips, several entries and exits, and at times a way back."""
    matrix = np.triu(generator.random((states + 2, states + 2)) * (generator.random((states + 2, states + 2)) < 0.4))
    matrix += np.eye(states + 2, k=1) + np.diag([0, *[0.7] * states, 0])
    matrix[0, 0] = matrix[0, -1] = matrix[-1, -1] = 0
    matrix[states, 1] += generator.random() < 0.3
    with np.errstate(divide="ignore"):
        return np.log10(matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1))
