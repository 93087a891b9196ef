"""A Chebyshev series in two variables, in plain Python."""


def basis(z, count):
    """T[0] to T[count - 1]. More than eight of them follow their tangents past -1 and 1."""
    inside = z if count <= 8 else min(max(z, -1), 1)
    terms = [1, inside]
    while len(terms) < count:
        terms.append(2 * inside * terms[-1] - terms[-2])
    return [terms[k] * (1 + k * k * abs(z - inside)) for k in range(count)]


def evaluate(series, x, y):
    first, second = basis(x, len(series)), basis(y, len(series[0]))
    return sum(c * first[i] * second[j] for i, row in enumerate(series) for j, c in enumerate(row))
