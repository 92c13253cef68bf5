BEGIN TRANSACTION;
CREATE TABLE books (id INTEGER PRIMARY KEY, body BLOB NOT NULL);
INSERT INTO "books" VALUES(1,CAST('{"positions":{"SYN":40000000000},"marks":{"SYN":20.005},"time":1772461800000000000,"market":""}' AS BLOB));
CREATE TABLE orders (
    id INTEGER PRIMARY KEY, order_id TEXT NOT NULL UNIQUE, client TEXT NOT NULL,
    is_open INTEGER NOT NULL, body BLOB NOT NULL
);
INSERT INTO "orders" VALUES(1,'a-1','main',1,CAST('{"order_id":"a-1","symbol":"SYN","side":1,"quantity":100000000000,"price":20000000000,"status":"open","filled":40000000000,"value":800000000000000000000,"fee":0,"liquidity":"maker","reason":"","limit":20.0,"ahead":0.0,"shrunk":0.0,"shrunk_until":0,"waits_to_take":false}' AS BLOB));
CREATE INDEX open_orders ON orders (is_open) WHERE is_open;
COMMIT;
