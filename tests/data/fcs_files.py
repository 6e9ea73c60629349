"""Writes FCS files, sound or faulty."""

import numpy as np


def write_fcs(
    path,
    channels,
    *,
    kind="F",
    bits=None,
    order="little",
    version="3.1",
    shifts=(0,) * 4,
    more="",
    **words,
):
    """`shifts` are added to the start and end of DATA in the HEADER, and then in TEXT.

    A keyword that is None is left out. `more` is written into TEXT as it stands.
    """
    bits = bits or [64 if kind == "D" else 32] * len(channels)
    events = list(zip(*channels.values(), strict=True))
    if kind == "I":
        data = b"".join(
            int(value).to_bytes(width // 8, order)
            for event in events
            for value, width in zip(event, bits, strict=True)
        )
    else:
        data = np.array(events, f"{'<' if order == 'little' else '>'}f{bits[0] // 8}").tobytes()
    offsets = np.add([2048, 2047 + len(data)] * 2, shifts)
    text = {"BYTEORD": "1,2,3,4" if order == "little" else "4,3,2,1", "DATATYPE": kind}
    text |= {"MODE": "L", "NEXTDATA": 0, "PAR": len(channels), "TOT": len(events)}
    if version != "2.0":
        text |= {"BEGINDATA": offsets[2], "ENDDATA": offsets[3]}
    for n, (name, width) in enumerate(zip(channels, bits, strict=True), 1):
        text |= {f"P{n}N": name, f"P{n}B": width, f"P{n}E": "0,0", f"P{n}R": 2**width}
    pairs = (f"${key}/{value}/" for key, value in (text | words).items() if value is not None)
    segment = "/" + "".join(pairs) + more
    places = (58, 57 + len(segment), *offsets[:2], 0, 0)
    header = f"FCS{version}    " + "".join(f"{place:8}" for place in places)
    path.write_bytes((header + segment).encode().ljust(2048) + data)
    return path
