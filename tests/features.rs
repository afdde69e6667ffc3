//! The library without its optional features: `cargo test --no-default-features --test features`.

#![cfg(not(any(
    feature = "data-dir",
    feature = "json-ld",
    feature = "rdf-xml",
    feature = "sqlite",
    feature = "zstd"
)))]

use tidelog::{Batch, Engine, Options};

#[test]
fn a_file_that_needs_a_missing_feature_is_refused_with_its_name() {
    let folder = tempfile::tempdir().unwrap();
    let files: [(&str, &[u8], &str); 4] = [
        ("t.jsonld", b"{}", "json-ld"),
        ("t.rdf", b"<?xml version=\"1.0\"?>\n<rdf:RDF/>", "rdf-xml"),
        ("t.db", b"SQLite format 3\0", "sqlite"),
        ("t.csv.zst", b"\x28\xb5\x2f\xfd\0\0\0\0", "zstd"),
    ];
    let mut engine = Engine::new(Options::default()).unwrap();
    for (name, bytes, feature) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        let mut batch = Batch::program("program", ".output t").unwrap();
        batch.load("t", folder.path().join(name));
        let error = engine.commit(batch).unwrap_err();
        assert!(error.to_string().contains(&format!("`{feature}`")), "{error}");
    }
    assert_eq!(engine.commit(Batch::program("program", "t(1). .output t").unwrap()).unwrap().visible, 1);
}

#[test]
fn a_data_folder_is_refused_with_the_name_of_its_feature() {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), Options::default());
    options.data_dir = Some(folder.path().join("data"));
    let error = Engine::new(options).err().expect("an error");
    assert!(error.to_string().contains("`data-dir`"), "{error}");
}
