BEGIN TRANSACTION;
CREATE TABLE orders (order_id TEXT PRIMARY KEY, venue_id TEXT NOT NULL, ended INTEGER, body TEXT NOT NULL);
INSERT INTO "orders" VALUES('fzabc123-def456-1','Vfzabc123-def456-1',NULL,'{"order_id":"fzabc123-def456-1","symbol":"TEST","side":1,"quantity":100000000000,"status":"open","venue_id":"Vfzabc123-def456-1","number":3,"time_in_force":"6","revision":1,"pending_number":4,"filled":40000000000,"value":399600000000000000000,"liquidity":"maker","executions":[[["E4"],40000000000,399600000000000000000,400000000000000000]],"seen":["E4 40000000000"]}');
CREATE TABLE session (id INTEGER PRIMARY KEY CHECK (id = 1), body TEXT NOT NULL);
INSERT INTO "session" VALUES(1,'{"name":"FIX.4.4 from DESK to BANK","numbers":{"incoming":8,"outgoing":6},"positions":{"TEST":40000000000}}');
CREATE INDEX orders_by_end ON orders (ended);
CREATE INDEX orders_by_venue_id ON orders (venue_id);
COMMIT;
