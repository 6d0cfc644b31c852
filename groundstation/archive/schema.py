"""The archive's tables. There is one script for each version; a released script is never edited, so add another."""

import re
from collections import defaultdict

APPLICATION_ID = 0x47535441  # "GSTA"

SCRIPTS = (
    """
    CREATE TABLE frames (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, port INTEGER NOT NULL, data BLOB NOT NULL,
        antenna_on TEXT, import_key BLOB, satellite TEXT, packet TEXT);
    CREATE INDEX frames_by_time ON frames (time);
    CREATE INDEX frames_not_yet_decoded ON frames (id) WHERE satellite IS NULL;
    CREATE UNIQUE INDEX frames_imported_once ON frames (import_key) WHERE import_key IS NOT NULL;
    CREATE TABLE samples (
        id INTEGER PRIMARY KEY AUTOINCREMENT, satellite TEXT NOT NULL, time REAL NOT NULL,
        frame_id INTEGER NOT NULL, packet TEXT NOT NULL, boot INTEGER, record INTEGER, readings TEXT NOT NULL);
    CREATE INDEX samples_by_time ON samples (satellite, time);
    CREATE INDEX samples_by_frame ON samples (frame_id);
    CREATE UNIQUE INDEX samples_recorded_once ON samples (satellite, record, boot) WHERE record IS NOT NULL;
    CREATE TABLE clock_marks (satellite TEXT NOT NULL, time REAL NOT NULL, boot INTEGER NOT NULL,
        clock_s REAL NOT NULL, PRIMARY KEY (satellite, time));
    CREATE TABLE commands (
        id INTEGER PRIMARY KEY AUTOINCREMENT, satellite TEXT NOT NULL, name TEXT NOT NULL,
        arguments TEXT NOT NULL, operator TEXT NOT NULL, created REAL NOT NULL, not_before REAL,
        expires REAL NOT NULL, follows INTEGER, outcome TEXT, counter INTEGER);
    CREATE INDEX commands_under_way ON commands (id) WHERE outcome IS NULL;
    CREATE TABLE command_stages (id INTEGER PRIMARY KEY, command_id INTEGER NOT NULL, stage TEXT NOT NULL,
        time REAL NOT NULL, operator TEXT NOT NULL, detail TEXT NOT NULL);
    CREATE INDEX stages_by_command ON command_stages (command_id);
    CREATE INDEX stages_by_time ON command_stages (time);
    CREATE TABLE transmissions (time REAL NOT NULL, satellite TEXT NOT NULL, name TEXT NOT NULL,
        operator TEXT NOT NULL, data BLOB NOT NULL);
    CREATE INDEX transmissions_by_time ON transmissions (time);
    CREATE TABLE alarm_log (time REAL NOT NULL, satellite TEXT, alarm TEXT NOT NULL);
    CREATE INDEX alarm_log_by_time ON alarm_log (time);
    CREATE TABLE passes (id INTEGER PRIMARY KEY AUTOINCREMENT, satellite TEXT NOT NULL, time REAL NOT NULL,
        los REAL NOT NULL, prediction TEXT NOT NULL);
    CREATE INDEX passes_by_time ON passes (time);
    CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, payload TEXT NOT NULL,
        retain INTEGER NOT NULL);
    CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    """,
    """
    CREATE TABLE frame_notes (frame_id INTEGER PRIMARY KEY, channel TEXT, stale TEXT);
    CREATE TABLE measurements (frame_id INTEGER PRIMARY KEY, ebn0_db REAL NOT NULL, frequency_offset_hz REAL,
        frequency_hz REAL, repaired INTEGER NOT NULL, rate_bps REAL);
    CREATE TABLE margins (satellite TEXT NOT NULL, time REAL NOT NULL, frame_id INTEGER NOT NULL,
        azimuth_deg REAL NOT NULL, elevation_deg REAL NOT NULL, measured_db REAL NOT NULL, predicted_db REAL NOT NULL);
    CREATE INDEX margins_by_time ON margins (time);
    CREATE TABLE waterfall (satellite TEXT NOT NULL, time REAL NOT NULL, low_hz REAL NOT NULL, high_hz REAL NOT NULL,
        levels BLOB NOT NULL);
    CREATE INDEX waterfall_by_time ON waterfall (time);
    CREATE TABLE packets_heard (digest INTEGER PRIMARY KEY, time REAL NOT NULL);
    CREATE INDEX packets_heard_by_time ON packets_heard (time);
    CREATE TABLE command_notes (command_id INTEGER PRIMARY KEY, cause TEXT, settled TEXT, procedure_id INTEGER,
        approved_by TEXT, approved_hex TEXT);
    CREATE TABLE mail (id INTEGER PRIMARY KEY AUTOINCREMENT, satellite TEXT NOT NULL, box TEXT NOT NULL,
        state TEXT NOT NULL, time REAL NOT NULL, number INTEGER, done_bytes INTEGER NOT NULL DEFAULT 0,
        stored_bytes INTEGER NOT NULL DEFAULT 0, is_wanted INTEGER NOT NULL DEFAULT 0,
        is_read INTEGER NOT NULL DEFAULT 0, operator TEXT, mode TEXT, detail TEXT NOT NULL DEFAULT '', header BLOB,
        held TEXT NOT NULL DEFAULT '[]');
    CREATE INDEX mail_by_number ON mail (satellite, number);
    CREATE TABLE mail_pieces (mail_id INTEGER NOT NULL, offset INTEGER NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (mail_id, offset));
    CREATE TABLE mail_log (time REAL NOT NULL, mail_id INTEGER NOT NULL, bytes INTEGER NOT NULL, state TEXT NOT NULL,
        PRIMARY KEY (time, mail_id));
    CREATE TABLE procedures (id INTEGER PRIMARY KEY, name TEXT NOT NULL, sha256 TEXT NOT NULL, operator TEXT NOT NULL,
        began REAL NOT NULL, state TEXT NOT NULL, detail TEXT NOT NULL, ended REAL, mail_ids TEXT NOT NULL);
    CREATE TABLE procedure_steps (id INTEGER PRIMARY KEY, procedure_id INTEGER NOT NULL, time REAL NOT NULL,
        text TEXT NOT NULL);
    CREATE INDEX steps_by_procedure ON procedure_steps (procedure_id);
    CREATE TABLE audit (id INTEGER PRIMARY KEY, time REAL NOT NULL, operator TEXT NOT NULL, action TEXT NOT NULL,
        detail TEXT NOT NULL, refusal TEXT);
    CREATE TABLE partner_frames (frame_id INTEGER NOT NULL, station TEXT NOT NULL, time REAL NOT NULL,
        their_id INTEGER NOT NULL, PRIMARY KEY (frame_id, station));
    CREATE TABLE frames_to_forward (frame_id INTEGER PRIMARY KEY, norad_id INTEGER NOT NULL);
    CREATE TABLE hours (satellite TEXT NOT NULL, time REAL NOT NULL, summary TEXT NOT NULL,
        PRIMARY KEY (satellite, time));
    """,
    """
    CREATE TABLE command_consents (command_id INTEGER PRIMARY KEY, consent TEXT NOT NULL, approval TEXT NOT NULL);
    CREATE TABLE requests (operator TEXT NOT NULL, id TEXT NOT NULL, time REAL NOT NULL, sha256 TEXT NOT NULL,
        reply TEXT, PRIMARY KEY (operator, id));
    CREATE INDEX requests_by_time ON requests (time);
    CREATE TABLE value_names (id INTEGER PRIMARY KEY, packet TEXT NOT NULL, names TEXT NOT NULL,
        UNIQUE (packet, names));
    CREATE TABLE packings (id INTEGER PRIMARY KEY, names_id INTEGER NOT NULL, codes TEXT NOT NULL,
        UNIQUE (names_id, codes));
    ALTER TABLE samples ADD COLUMN packing INTEGER;
    ALTER TABLE samples ADD COLUMN notes TEXT;
    ALTER TABLE samples ADD COLUMN is_stored INTEGER;
    ALTER TABLE samples ADD COLUMN checksum INTEGER;
    ALTER TABLE samples ADD COLUMN severity TEXT;
    CREATE INDEX events_by_time ON samples (time) WHERE severity IS NOT NULL;
    ALTER TABLE frames ADD COLUMN is_untimed INTEGER;
    ALTER TABLE frames ADD COLUMN is_wired INTEGER;
    ALTER TABLE transmissions ADD COLUMN is_wired INTEGER;
    CREATE TABLE frame_remarks (frame_id INTEGER PRIMARY KEY, remarks TEXT NOT NULL);
    """,
)
"""The SQL script of each version. A later script only adds tables, indexes and columns."""

SCHEMA_VERSION = len(SCRIPTS)


def statements_after(version: int) -> list[str]:
    return [statement.strip() for script in SCRIPTS[version:] for statement in script.split(";") if statement.strip()]


def stand_ins_after(version: int) -> list[str]:
    """Return the statements that let a command read an archive which the daemon has yet to migrate.

    They change nothing in the file. Tables that it lacks are made as temporary ones, and a table that lacks columns is
    hidden by a temporary view in which those are empty.
    """
    statements, missing = [], defaultdict[str, list[str]](list)
    for statement in statements_after(version):
        if statement.startswith("CREATE TABLE"):
            statements.append(statement.replace("CREATE TABLE", "CREATE TEMP TABLE"))
        elif added := re.match(r"ALTER TABLE (\w+) ADD COLUMN (\w+)", statement):
            missing[added[1]].append(f"NULL AS {added[2]}")
    return statements + [
        f"CREATE TEMP VIEW {table} AS SELECT *, {', '.join(columns)} FROM main.{table}"
        for table, columns in missing.items()
    ]
