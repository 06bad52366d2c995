"""Writers of HTK's and Julius's model formats, to make test input."""

import struct

import numpy as np


def _vector(keyword, values):
    return f"<{keyword}> {len(values)}\n{' '.join(f'{value:.8e}' for value in values)}\n"


def write_hmmdefs(model, path, *, tied=False):
    def gaussian(index):
        own = model.gaussians[index]
        return _vector("MEAN", own.mean) + _vector("VARIANCE", own.variance)

    size = model.features.dimensions
    text = [f"~o <STREAMINFO> 1 {size} <VECSIZE> {size}<NULLD><{model.features.kind}><DIAGC>\n"]
    books = {book: f"book{n}_" for n, book in enumerate(dict.fromkeys(state.gaussians for state in model.states))}
    for book, name in books.items() if tied else ():
        text += [f'~m "{name}{number}"\n{gaussian(index)}' for number, index in enumerate(book, 1)]
    for number, state in enumerate(model.states):
        text.append(f'~s "s{number}"\n<NUMMIXES> {len(state.gaussians)}\n')
        if tied:
            text.append(f"<TMIX> {books[state.gaussians]} {' '.join(f'{weight:.7e}' for weight in state.weights)}\n")
        else:
            mixture = enumerate(zip(state.weights, state.gaussians, strict=True), 1)
            text += [f"<MIXTURE> {n} {weight:.8e}\n{gaussian(index)}" for n, (weight, index) in mixture]
    for name, hmm in model.hmms.items():
        text.append(f'~h "{name}"\n<BEGINHMM>\n<NUMSTATES> {len(hmm.transitions)}\n')
        text += [f'<STATE> {n}\n~s "s{state}"\n' for n, state in enumerate(hmm.states, 2)]
        text.append(
            f"<TRANSP> {len(hmm.transitions)}\n{' '.join(f'{p:.7e}' for p in hmm.transitions.flat)}\n<ENDHMM>\n"
        )
    path.write_text("".join(text))


def with_analysis_header(binhmm, *, rate, window, shift, channels):
    """A binary model of version 1 as one of version 2, which says how its features were made."""
    analysis = struct.pack(
        ">h4if4i2f6i", 3, 10**7 // rate, rate, window, shift, 0.95, 22, channels, 2, 2, 50, 1, -1, -1, 0, 0, 1, 0
    )
    return b"JBINHMMV2\0_P\0" + analysis + binhmm[len(b"JBINHMM\n\0") :]


def random_transitions(generator, states):
    """Left to right, with skips, several ways in and out, and sometimes a way back."""
    matrix = np.triu(generator.random((states + 2, states + 2)) * (generator.random((states + 2, states + 2)) < 0.4))
    matrix += np.eye(states + 2, k=1) + np.diag([0, *[0.7] * states, 0])
    matrix[0, 0] = matrix[0, -1] = matrix[-1, -1] = 0
    matrix[states, 1] += generator.random() < 0.3
    with np.errstate(divide="ignore"):
        return np.log10(matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1))
