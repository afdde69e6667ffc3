use rusqlite::Connection;

use super::*;

fn open(folder: &Folder, name: &str) -> Connection {
    Connection::open(folder.path(name)).unwrap()
}

/// The one column of a query's rows, joined by blanks.
fn select(database: &Connection, sql: &str) -> String {
    let mut select = database.prepare(sql).unwrap();
    let rows = select.query_map([], |row| row.get::<_, String>(0)).unwrap();
    rows.map(Result::unwrap).collect::<Vec<_>>().join(" ")
}

#[test]
fn relations_share_a_database_in_the_layout_of_souffle() {
    let program = r#"
        .decl order(select: symbol, n: unsigned, f: float)  .decl b(s: symbol)
        .output order(IO=sqlite, dbname="all.db")  .output b(IO=sqlite, filename="all.db", name="it's \"b\"")
        order("x'); DROP TABLE b", 18446744073709551615, 1.5). order("y", 2, 2). b("y")."#;
    let folder = Folder::with(program);
    for _ in 0..2 {
        folder.run("run p.dl").clean();
        let database = open(&folder, "all.db");
        let rows = select(&database, r#"SELECT "select" || '/' || n || '/' || f FROM "order""#);
        assert_eq!(rows, "x'); DROP TABLE b/-1/1.5 y/2/2.0");
        assert_eq!(select(&database, r#"SELECT s FROM "it's ""b""""#), "y");
        assert_eq!(select(&database, r#"SELECT '' || "0" FROM _order"#), "1 2");
        assert_eq!(select(&database, "SELECT '' || count(*) FROM __SymbolTable"), "2");
    }
    let reader =
        ".decl order(s: symbol, n: unsigned, f: float) .input order(IO=sqlite, dbname=\"all.db\") .output order";
    let folder = folder.and("q.dl", reader);
    folder.run("run q.dl").clean();
    assert_eq!(folder.read("order.csv"), "x'); DROP TABLE b\t18446744073709551615\t1.5\ny\t2\t2\n");
    assert!(folder.run("run p.dl -D -").clean().contains("order\nselect\tn\tf\n"));
}

#[test]
fn any_table_can_be_loaded_and_is_never_overwritten() {
    let folder = Folder::with(PATHS);
    let tables = "CREATE TABLE edge(x, y); INSERT INTO edge VALUES (1, '2');
        CREATE TABLE back(y, x); INSERT INTO back VALUES (2, 3);
        CREATE TABLE gaps(x, y); INSERT INTO gaps VALUES (1, 2), (3, NULL);
        CREATE TABLE path(note); INSERT INTO path VALUES ('mine');";
    open(&folder, "graph").execute_batch(tables).unwrap();
    let batches = ".load edge \"graph\" (name=back) commit. .unload edge \"graph\" commit.";
    let stream = folder.feed("run p.dl --load edge=graph --updates -", batches).says(0, &["columns=\"1:0\""]);
    assert!(stream.ends_with("+path(2, 3).\ncommit 1.\n-path(1, 2).\n-path(1, 3).\ncommit 2.\n"), "{stream}");
    folder.run("run p.dl --load edge=graph --load-option name=gaps").says(1, &["row 2 of `gaps`", "`y`", "NULL"]);
    folder.run("run p.dl --load edge=graph --load-option name=path").says(1, &["1 column, but needs 2"]);
    folder.run("run p.dl --load edge=graph --load-option name=edges").says(1, &["no table", "back, edge, gaps"]);
    folder.run("run p.dl --load edge=p.dl --load-option IO=sqlite").says(1, &["p.dl", "not a database"]);
    folder
        .run("run p.dl --load edge=graph --output-option IO=sqlite --output-option filename=graph")
        .says(0, &["`_path`"]);
    assert_eq!(select(&open(&folder, "graph"), "SELECT note FROM path"), "mine");
}

#[test]
fn a_failed_run_leaves_a_database_as_it_was() {
    let program = |facts| format!(".decl a(s: symbol) .decl A(s: symbol) .output a(filename=\"d.sqlite\") {facts}");
    let folder = Folder::with(&program("a(\"old\")."));
    folder.run("run p.dl").clean();
    let folder = folder.and("p.dl", program("a(\"new\"). .output A(filename=\"d.sqlite\")"));
    folder.run("run p.dl").says(1, &["the same table", "case"]);
    assert_eq!(select(&open(&folder, "d.sqlite"), "SELECT s FROM a"), "old");
}
