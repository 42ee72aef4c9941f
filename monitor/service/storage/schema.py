"""The tables of the store. A new store is made by the steps that bring an old one up to date.

Columns whose name is or ends in `at`, and `heard` and `shelved_until`, hold seconds since 1970 by
this machine's clock. `start`, `end` and `time` hold the rows' own times or numbers, and `zone` says
which zone such times are in: empty if the source gave none, and NULL if that was not recorded.
`first`, `stop` and `row` count an asset's rows.
"""

APPLICATION = int.from_bytes(b"plnt")

_FORMAT_1 = """
CREATE TABLE site (identity TEXT);
INSERT INTO site VALUES (lower(hex(randomblob(8))));
CREATE TABLE assets (
    name TEXT PRIMARY KEY, version INTEGER, file_digest TEXT, source TEXT, position TEXT,
    rows INTEGER DEFAULT 0, heard REAL, told_silent INTEGER DEFAULT 0);
CREATE TABLE states (asset TEXT PRIMARY KEY, state BLOB);
CREATE TABLE journal (asset TEXT, waited REAL, lines BLOB);
CREATE INDEX journal_by_asset ON journal (asset);
CREATE TABLE versions (
    asset TEXT, number INTEGER, parent INTEGER, kind TEXT, text TEXT, event INTEGER, at REAL,
    undone INTEGER DEFAULT 0, tags TEXT, model BLOB, PRIMARY KEY (asset, number));
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT, asset TEXT, state TEXT, at REAL, version INTEGER,
    first INTEGER, frozen INTEGER, stop INTEGER, start, end, peak REAL, suspects TEXT, finding TEXT,
    resembles TEXT, acknowledged INTEGER DEFAULT 0, verdict TEXT DEFAULT '');
CREATE INDEX events_by_asset ON events (asset, state);
CREATE INDEX events_unattended ON events (asset) WHERE state = 'open' OR NOT acknowledged;
CREATE TABLE actions (asset TEXT, event INTEGER, at REAL, kind TEXT, by TEXT, text TEXT);
CREATE INDEX actions_by_event ON actions (event);
CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT, target TEXT, at REAL, message TEXT, event INTEGER,
    sent INTEGER DEFAULT 0);
"""

# Format 1 also had the table `scores`, with a line for each row. `old_rows.py` empties it.
# An event's `track` is its first row as the tracker has it: `first`, until the model changes.
# A case's `number` is the tracker's, and is NULL once another model has taken over.
_FORMAT_2 = """
ALTER TABLE site ADD handed_over_at REAL;
ALTER TABLE assets ADD latest TEXT;
CREATE TABLE layouts (id INTEGER PRIMARY KEY, layout TEXT);
CREATE TABLE blocks (
    asset TEXT, first INTEGER, stop INTEGER, start INTEGER, end INTEGER, at REAL, layout INTEGER,
    summary BLOB, data BLOB);
CREATE INDEX blocks_by_asset ON blocks (asset, first, stop, start, end, layout);
CREATE INDEX blocks_by_age ON blocks (at);

ALTER TABLE events ADD case_id INTEGER;
ALTER TABLE events ADD track INTEGER;
ALTER TABLE events ADD zone TEXT;
ALTER TABLE events ADD kind TEXT DEFAULT '';
ALTER TABLE events ADD standing INTEGER DEFAULT 0;
ALTER TABLE events ADD advice TEXT DEFAULT '';
ALTER TABLE events ADD details TEXT DEFAULT '[]';
ALTER TABLE events ADD acknowledged_peak REAL;
UPDATE events SET track = first, case_id = id;
CREATE INDEX events_by_track ON events (asset, track);
CREATE INDEX events_by_case ON events (case_id);

CREATE TABLE cases (
    id INTEGER PRIMARY KEY AUTOINCREMENT, asset TEXT, number INTEGER, state TEXT DEFAULT 'active',
    opened_at REAL, at REAL, start, end, zone TEXT, tags TEXT DEFAULT '[]', finding TEXT DEFAULT '',
    peak REAL, events INTEGER DEFAULT 0, event INTEGER, acknowledged INTEGER DEFAULT 0,
    shelved_until REAL, shelved_reason TEXT DEFAULT '', outcome TEXT DEFAULT '', closed_at REAL);
CREATE INDEX cases_by_number ON cases (asset, number);
CREATE INDEX cases_shelved ON cases (shelved_until) WHERE shelved_until IS NOT NULL;
INSERT INTO cases (
    id, asset, state, opened_at, at, start, end, tags, finding, peak, events, event, acknowledged,
    outcome, closed_at)
SELECT
    id, asset, CASE state WHEN 'open' THEN 'active' ELSE 'ended' END, at, at, start, end, suspects,
    finding, peak, 1, id, acknowledged OR state = 'withdrawn',
    CASE verdict WHEN 'normal' THEN verdict ELSE '' END, CASE verdict WHEN 'normal' THEN at END
FROM events;

CREATE TABLE alerts (
    id INTEGER PRIMARY KEY AUTOINCREMENT, asset TEXT, case_id INTEGER, event INTEGER, at REAL,
    row INTEGER, time, zone TEXT, tag TEXT, reason TEXT, finding TEXT, shelved INTEGER);
CREATE INDEX alerts_by_case ON alerts (case_id);

ALTER TABLE actions ADD case_id INTEGER;
UPDATE actions SET case_id = event;
CREATE INDEX actions_by_case ON actions (case_id);

CREATE TABLE fleets (
    name TEXT PRIMARY KEY, source TEXT, positions TEXT, sent TEXT DEFAULT '{}', state BLOB);
CREATE TABLE fleet_journal (fleet TEXT, waited REAL, lines TEXT);
CREATE TABLE fleet_rows (asset TEXT, lines BLOB);
CREATE INDEX fleet_rows_by_asset ON fleet_rows (asset);
"""

STEPS = _FORMAT_1, _FORMAT_2
FORMAT = len(STEPS)
# The tables that name an asset in their column `asset`.
OF_ASSETS: tuple[str, ...]
OF_ASSETS = "states", "journal", "versions", "blocks", "events", "cases", "alerts", "actions"
OF_ASSETS += ("fleet_rows",)
