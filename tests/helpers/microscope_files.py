"""Small CZI and LIF files, written by the layouts of those formats."""

import struct

import imagecodecs
import numpy as np


def _segment(name, content):
    content += bytes(-len(content) % 32)
    return struct.pack("<16sqq", name, len(content), len(content)) + content


def _packed(pixels, compression):
    content = (pixels[..., ::-1] if pixels.ndim == 3 else pixels).tobytes()
    if compression == 6:
        split = np.frombuffer(content, "u1").reshape(-1, 2).T.tobytes()
        return b"\3\1\1" + imagecodecs.zstd_encode(split)
    if compression == 4:
        return imagecodecs.jpegxr_encode(pixels)
    return {0: bytes, 2: imagecodecs.lzw_encode, 5: imagecodecs.zstd_encode}[compression](content)


def write_czi(path, tiles, metadata="", compression=0):
    """`tiles` are pairs of pixels and their starts by dimension. A "zoom" there marks a level."""
    body, entries = b"", []
    for pixels, starts in tiles:
        starts = {"X": 0, "Y": 0} | starts
        zoom, stored = starts.pop("zoom", 1), {"X": pixels.shape[1], "Y": pixels.shape[0]}
        kind = {"uint8": 0, "uint16": 1}[pixels.dtype.name] + 3 * (pixels.ndim == 3)
        entry = struct.pack("<2siqii6xi", b"DV", kind, 544 + len(body), 0, compression, len(starts))
        for dim, start in starts.items():
            size = stored[dim] * zoom if dim in stored else 1
            entry += struct.pack("<4siifi", dim.encode(), start, size, 0, stored.get(dim, 1))
        content, tags = _packed(pixels, compression), b"<METADATA/>"
        head = (struct.pack("<iiq", len(tags), 0, len(content)) + entry).ljust(256, b"\0")
        body += _segment(b"ZISRAWSUBBLOCK", head + tags + content)
        entries.append(entry)
    text = f"<ImageDocument><Metadata>{metadata}</Metadata></ImageDocument>".encode()
    described = _segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(text), 0) + text)
    directory = _segment(
        b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries)
    )
    places = 544 + len(body) + len(described), 544 + len(body)
    header = struct.pack("<ii8x32xiqqiq", 1, 0, 0, *places, 0, 0).ljust(512, b"\0")
    path.write_bytes(_segment(b"ZISRAWFILE", header) + body + described + directory)


def write_lif(path, images, stamps=""):
    """By name: an array, its axes, their lengths by letter, and each channel's tag and LUT.

    Spaces around a name are dropped, so that two images can have the same.
    """
    elements, blocks = "", b""
    for k, (name, (array, axes, lengths, channels)) in enumerate(images.items()):
        strides = dict(zip(axes, array.strides, strict=True))
        bits = 8 * array.itemsize
        described = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="{bits}" '
            f'NameOfMeasuredQuantity="" Min="0" Max="1" Unit="" LUTName="{lut}" IsLUTInverted="0" '
            f'BytesInc="{c * strides.get("c", 0)}" BitInc="0"/>'
            for c, (tag, lut) in enumerate(channels)
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{" xyzt     m".index(dim)}" NumberOfElements="{n}" '
            f'Origin="0" Length="{lengths.get(dim, 0)}" Unit="{"s" if dim == "t" else "m"}" '
            f'BytesInc="{strides[dim]}" BitInc="0"/>'
            for dim, n in zip(axes, array.shape, strict=True)
            if dim != "c"
        )
        elements += (
            f'<Element Name="{name.strip()}"><Data><Image><ImageDescription>'
            f"<Channels>{described}</Channels>"
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription>"
            f"<TimeStampList>{stamps}</TimeStampList></Image></Data>"
            f'<Memory Size="{array.nbytes}" MemoryBlockID="MemBlock_{k}"/></Element>'
        )
        mark = f"MemBlock_{k}".encode("utf-16-le")
        blocks += struct.pack("<IIBQBI", 112, 14 + len(mark), 42, array.nbytes, 42, len(mark) // 2)
        blocks += mark + array.tobytes()
    text = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Data><Experiment/></Data>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    path.write_bytes(struct.pack("<IIBI", 112, len(text) + 5, 42, len(text) // 2) + text + blocks)
