# SPDX-License-Identifier: GPL-2.0
"""cloud-ssd against other vendors' drives, and drives that lie."""
import itertools
import random

import pytest

from harness.cloud_ssd import cells, failure, fields, report, run
from harness.mockdrive import MockDrive, filled
from harness.nvme import Admin, Reply, Status
from harness.rig import Rig

pytestmark = pytest.mark.kernels("lts")

PAGES = {0xC0: (512, 0xAFD514C97C6F4F9CA4F2BFEA2810AFC5),
         0xC1: (512, 0x5A1983BA3DFD4DABAE3430FE2131D944),
         0xC2: (4096, 0xD11CF3AC8AB24DE2A3F6DAB4769A796D),
         0xC5: (4096, 0xC7BB98B7D0324863BB2C23990E9C722F)}
READERS = {0xC0: "vs-smart-add-log", 0xC1: "vs-error-recovery-log",
           0xC2: "vs-fw-activate-history", 0xC5: "vs-unsupported-reqs-log"}
OCP_UUID = bytes.fromhex("c194d55be0944794a21d29998f56be6f")
HAS_UUID_LIST, HAS_TELEMETRY = (96, 4, 1 << 9), (261, 1, 0x0C)
OURS = 3072, b"nvmet-cloud"
LATENCY = "Random 4 KiB Average Read Latency"
RAE = 1 << 15


def page(lid, *content):
    size, guid = PAGES[lid]
    return filled(size, *content, (size - 16, 16, guid))


def activation(place, count, ms=0, cycles=1, old=b"101", new=b"102", action=3,
               result=0):
    return 8 + 64 * place, filled(
        64, (0, b"\x01\x40"), (4, 2, count), (6, 6, ms), (22, 8, cycles),
        (30, old.ljust(8)), (38, new.ljust(8)), (46, 1, 1), (47, 1, action),
        (48, 2, result))


def our_telemetry(*content):
    return filled(13 * 512, (0, 1, 7), (8, 2, 12), (2048, b"NVMETCTL"),
                  (2056, 4, 1), *content)


@pytest.fixture(scope="module")
def connected(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("mock")) as rig:
        mock = rig.enter_context(MockDrive())
        host = rig.connect(mock)
        mock.dev = host.dev
        yield mock


@pytest.fixture
def mock(connected):
    connected.reset()
    return connected


def test_every_smart_attribute_has_its_name_and_bytes_of_section_4_8_4(mock):
    raw = bytes(range(1, 193))
    mock.logs[0xC0] = page(0xC0, (0, raw), (494, 2, 2))

    def at(high, low):
        return int.from_bytes(raw[low:high + 1], "little")

    expected = {
        "Physical Media Units Written": at(15, 0),
        "Physical Media Units Read": at(31, 16),
        "Bad User NAND Blocks": {"Raw count": at(37, 32),
                                 "Normalized value": at(39, 38)},
        "Bad System NAND Blocks": {"Raw count": at(45, 40),
                                   "Normalized value": at(47, 46)},
        "XOR Recovery count": at(55, 48),
        "Uncorrectable read error count": at(63, 56),
        "Soft ECC error count": at(71, 64),
        "End to End Correction Counts": {"Detected Errors": at(75, 72),
                                         "Corrected Errors": at(79, 76)},
        "System data % used": at(80, 80),
        "Refresh Counts": at(87, 81),
        "User data erase counts": {
            "Maximum User Data Erase Count": at(91, 88),
            "Minimum User Data Erase Count": at(95, 92)},
        "Thermal throttling status and count": {
            "Number of thermal throttling events": at(96, 96),
            "Current Throttling Status": at(97, 97),
            "Current Throttling Status meaning": "reserved"},
        "PCIe Correctable Error count": at(111, 104),
        "Incomplete Shutdowns": at(115, 112),
        "% Free Blocks": at(120, 120),
        "Capacitor Health": at(129, 128),
        "Unaligned I/O": at(143, 136),
        "Security Version Number": at(151, 144),
        "NUSE": at(159, 152),
        "PLP Start Count": at(175, 160),
        "Endurance Estimate": at(191, 176),
        "Log Page Version": 2,
        "Log Page GUID": "0xAFD514C97C6F4F9CA4F2BFEA2810AFC5"}
    assert report("vs-smart-add-log", mock.dev) == expected
    text = run("vs-smart-add-log", mock.dev)
    for name, value in expected.items():
        assert name in text.splitlines() if isinstance(value, dict) else \
            fields(text)[name] == str(value)


def test_pages_of_all_ones_are_shown_without_overflow(mock):
    for lid in 0xC0, 0xC1, 0xC2:
        mock.logs[lid] = page(lid, (0, b"\xff" * PAGES[lid][0]))
    smart = report("vs-smart-add-log", mock.dev)
    assert smart["Endurance Estimate"] == 2 ** 128 - 1
    assert smart["Bad System NAND Blocks"] is None
    assert smart["Capacitor Health meaning"] == "no capacitor"
    recovery = report("vs-error-recovery-log", mock.dev)
    assert recovery["Panic ID"] == 2 ** 64 - 1
    assert recovery["Panic Reset Action meaning"].endswith("reset, reserved")
    assert len(cells(run("vs-fw-activate-history", mock.dev))) == 1 + 20


def test_the_history_of_section_15_2_2_1_is_printed_as_there(mock):
    mock.logs[0xC2] = page(
        0xC2, (4, 4, 4), activation(0, 1, 3600_000),
        activation(1, 2, 14430_000, 1, b"102", b"105", 1),
        activation(2, 3, 18000_000, 1, b"105", b"106"),
        activation(3, 4, 21690_000, 2, b"106", b"107", 1))
    assert cells(run("vs-fw-activate-history", mock.dev))[1:] == [
        ["1", "1:00:00", "1", "101", "102", "1", "011b", "Pass"],
        ["2", "4:00:30", "1", "102", "105", "1", "001b", "Pass"],
        ["3", "5:00:00", "1", "105", "106", "1", "011b", "Pass"],
        ["4", "6:01:30", "2", "106", "107", "1", "001b", "Pass"]]


@pytest.mark.parametrize("valid, first", [(20, 4), (23, 4), (70000, 70000)])
def test_a_full_history_ring_is_shown_oldest_first(mock, valid, first):
    """The last case has saturated its counter (FAHE-4)."""
    mock.logs[0xC2] = page(0xC2, (4, 4, valid), *(
        activation((3 + n) % 20, min(first + n, 0xFFFF), ms=n)
        for n in range(20)))
    rows = report("vs-fw-activate-history",
                  mock.dev)["Firmware Activation History"]
    assert [row["Timestamp"] for row in rows] == list(range(20))


def test_a_drives_text_reaches_no_terminal_or_parser_unescaped(mock):
    text, safe = b'\x1b[2J"\\\n\xff', '\\x1b[2J"\\x5c\\x0a\\xff'
    mock.controller(HAS_TELEMETRY)
    mock.logs[0xC2] = page(0xC2, (4, 4, 1), activation(0, 1, new=text))
    mock.logs[0xC5] = page(0xC5, (0, 2, 2), (16, text * 2), (32, b"%n%s"))
    mock.logs[0x07] = our_telemetry(
        (384, text * 16), (2060, 4, 1), (2088, text), (2576, text),
        (2588, 2, 9))
    for command in READERS[0xC2], READERS[0xC5], "vs-internal-log":
        assert safe in run(command, mock.dev)
    assert report(READERS[0xC5], mock.dev)["Unsupported Requirements"] == [
        {"Requirement ID": safe * 2}, {"Requirement ID": "%n%s"}]
    log = report("vs-internal-log", mock.dev)
    assert log["Reason Identifier"] == safe * 16
    assert log["Firmware Revision"] == log["Events"][0]["Detail"] == safe


def test_a_count_beyond_its_page_is_refused(mock):
    mock.controller(HAS_TELEMETRY)
    mock.logs[0xC5] = page(0xC5, (0, 2, 254))
    mock.logs[0x07] = our_telemetry((2060, 4, 129))
    mock.features[0x1C] = filled(4096, (30, 2, 4065))
    assert "claims 254" in failure(READERS[0xC5], mock.dev)
    assert "claims 129" in failure("vs-internal-log", mock.dev)
    assert "claims 4065" in failure("perf-characteristics", mock.dev,
                                    "-x", "0xc1")


def test_a_refused_foreign_or_missing_page_is_an_error(mock):
    for lid, command in READERS.items():
        mock.logs[lid] = random.Random(lid).randbytes(4096)
        assert "GUID differs" in failure(command, mock.dev)
    mock.logs[0xC0] = Reply(0, False, 0, b"")
    assert "GUID differs" in failure("vs-smart-add-log", mock.dev)
    for status in Status.INVALID_LOG, 0x7FF:
        mock.logs[0xC0] = status
        assert f"status {status:#05x}" in failure("vs-smart-add-log", mock.dev)
    mock.identify[1] = Status.INTERNAL
    assert "cannot identify" in failure("vs-smart-add-log", mock.dev)


def test_no_vendor_feature_is_sent_to_a_drive_that_may_misread_it(mock):
    mock.logs[0xC0] = mock.logs[0xC2] = b"another vendor's page"
    for command in "clear-pcie-correctable-errors", \
            "clear-fw-activate-history":
        assert "was not sent" in failure(command, mock.dev)
    assert "not an nvmet-cloud drive" in failure(
        "vs-telemetry-controller-option", mock.dev, "enable")
    assert mock.sent(Admin.SET_FEATURES) == mock.sent(Admin.GET_FEATURES) == []


def test_the_ocp_uuids_index_is_sent_wherever_the_drive_lists_it(mock):
    mock.controller(HAS_UUID_LIST)
    mock.logs[0xC2] = page(0xC2)
    mock.features[0xC1] = b""
    for uuids in (filled(4096, (48, b"other"), (80, OCP_UUID)),
                  b"\xff" * 4096, Status.INVALID_FIELD):
        mock.identify[0x17] = uuids
        run("clear-fw-activate-history", mock.dev)
    assert [(c.cdw10, c.cdw11, c.cdw14) for c in mock.sent(Admin.SET_FEATURES)
            ] == [(0xC1, 1 << 31, index) for index in (2, 0, 0)]
    assert [c.cdw14 for c in mock.sent(Admin.GET_LOG)] == [2, 0, 0]


def test_an_option_that_was_accepted_and_ignored_is_an_error(mock):
    mock.controller(OURS)
    mock.features[0xCF] = b""
    assert "did not make it" in failure("vs-telemetry-controller-option",
                                        mock.dev, "enable")


def test_the_directory_of_a_drive_without_log_00h_is_inferred(mock):
    mock.controller(HAS_TELEMETRY, (256, 2, 1 << 4))
    mock.logs.update({0xC0: page(0xC0), 0xC1: b"another vendor's page"})
    assert [row["Log Identifier"] for row in report(
        "log-page-directory", mock.dev)["Log Pages"]] == \
        [1, 2, 3, 6, 7, 8, 0xC0]
    assert all(c.cdw10 & RAE for c in mock.sent(Admin.GET_LOG))

    mock.logs[0] = b"\xff" * 1024
    names = [row["Description"] for row in
             report("log-page-directory", mock.dev)["Log Pages"]]
    assert len(names) == 256 and names[0xC9] == "Vendor specific"
    assert names[0xBE:0xC2] == [
        "Unknown", "Changed Zone List", "OCP SMART Cloud Attributes",
        "Vendor specific"]


def test_drive_info_does_not_guess(mock):
    for shift, flbas, size in (9, 0, 16), (255, 0, None), (9, 0x6F, None):
        mock.identify[0] = filled(4096, (24, 1, 0x10), (26, 1, flbas),
                                  (64, 2, 31), (130, 1, shift))
        assert report("vs-drive-info", mock.dev) == \
            {"Drive_HW_revision": None, "FTL_unit_size": size}


def test_foreign_telemetry_is_saved_up_to_the_area_asked_for(mock, tmp_path):
    assert "has no telemetry" in failure("vs-internal-log", mock.dev)
    mock.controller(HAS_TELEMETRY)
    mock.logs[7] = log = filled(512, (0, 1, 7), (8, 2, 2), (10, 2, 20)) + \
        random.Random(7).randbytes(20 * 512)
    for area, blocks in (1, 3), (3, 21):
        saved = tmp_path / str(area)
        assert report("vs-internal-log", mock.dev, "-d", area, "-f",
                      saved)["Data Format"] == "vendor specific"
        assert saved.read_bytes() == log[:blocks * 512]
    captures = [c for c in mock.sent(Admin.GET_LOG) if c.cdw10 >> 8 & 1]
    assert len(captures) == 2


def test_a_broken_capture_leaves_no_file_and_is_not_released(mock, tmp_path):
    def header(generation=0):
        return filled(512, (0, 1, 8), (8, 2, 0xFFFF if huge else 1),
                      (382, 1, 1), (383, 1, generation))

    generations = itertools.count()
    mock.controller(HAS_TELEMETRY)
    for huge, answer, message in (
            (False, lambda c: header(next(generations)), "a new capture"),
            (False, b"\x02", "answered log 08h with log 02h"),
            (True, lambda c: Status.INTERNAL if c.cdw12 > 8192 else header(),
             "status 0x006")):
        mock.logs[8] = answer
        assert message in failure("vs-internal-log", mock.dev, "-t",
                                  "controller", "-f", tmp_path / "capture")
        assert not list(tmp_path.iterdir())
    assert all(c.cdw10 & RAE for c in mock.sent(Admin.GET_LOG))


def test_latency_codes_have_the_ranges_of_tp4077(mock):
    for code, meaning in {
            0x01: "at least 100 s", 0x02: "at least 50 s, less than 100 s",
            0x06: "at least 500 ms, less than 1 s",
            0x0E: "at least 50 us, less than 100 us",
            0x17: "at least 1 ns, less than 5 ns", 0x18: "reserved"}.items():
        mock.features[0x1C] = filled(4096, (4, 1, code))
        assert fields(run("perf-characteristics", mock.dev, "-x", 0)) == \
            {LATENCY: f"{code:#04x} ({meaning})"}


def test_a_saved_page_is_decoded_unless_its_size_is_wrong(tmp_path):
    saved = tmp_path / "page"
    saved.write_bytes(page(0xC0, (152, 8, 42)))
    assert report("vs-smart-add-log", "-i", saved)["NUSE"] == 42
    for command, data, message in (
            ("vs-smart-add-log", page(0xC0)[:-1], "too short"),
            ("vs-smart-add-log", page(0xC0) + b"\n", "too long"),
            ("vs-internal-log", our_telemetry()[:-512], "too short"),
            ("vs-internal-log", bytes(512), "not telemetry")):
        saved.write_bytes(data)
        assert message in failure(command, "-i", saved)
