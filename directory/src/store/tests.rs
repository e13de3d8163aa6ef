use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use super::*;
use crate::AlarmChange;

/// The last store's writer, and sled's own threads, may take a moment to let go of the folder.
fn open(folder: &Path) -> Store {
    let free = |_| {
        std::thread::sleep(Duration::from_millis(20));
        let db = fs::File::open(folder.join("store/db/db"));
        let free = db.map_or(true, |db| db.try_lock().is_ok());
        free.then(|| Store::open(folder).ok()).flatten()
    };
    (0..3000).find_map(free).expect("the store opens")
}

fn kinds(store: &Store) -> Vec<String> {
    store
        .alarms()
        .list()
        .into_iter()
        .map(|alarm| alarm.kind)
        .collect()
}

/// A closed store with 100 records.
fn filled() -> TempDir {
    let folder = TempDir::new().unwrap();
    let store = open(folder.path());
    for number in 0..100u8 {
        store.put(Table::Zones, &[number], Some(&vec![number; 100]));
        store.flush();
    }
    folder
}

fn files(folder: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| match fs::read(&path) {
        Ok(bytes) => vec![(path, bytes)],
        Err(_) => files(&path),
    };
    paths.flat_map(read).collect()
}

#[test]
fn records_and_alarms_come_back_and_an_alarm_is_not_raised_twice() {
    let folder = filled();
    let store = open(folder.path());
    let mut events = store.alarms().subscribe();
    store.alarms().raise("disputed", "a.", "first\nline");
    store.alarms().raise("disputed", "a.", "second\x1bline");
    store.alarms().raise("disputed", "b.", "gone");
    store.alarms().retain("disputed", |subject| subject == "a.");
    let seen: Vec<_> = std::iter::from_fn(|| Some(events.try_recv().ok()?.event)).collect();
    assert_eq!(
        seen,
        [
            AlarmChange::Raised,
            AlarmChange::Raised,
            AlarmChange::Cleared
        ]
    );
    store.put::<u8>(Table::Zones, &[0], None);
    store.flush();
    let before = store.alarms().list();
    drop(store);

    let store = open(folder.path());
    store.alarms().raise("disputed", "a.", "second line");
    assert_eq!(
        (store.alarms().list(), store.alarms().raised_total()),
        (before, 0)
    );
    assert_eq!(store.take::<Vec<u8>>(Table::Zones).len(), 99);
}

#[test]
fn a_damaged_store_is_set_aside_with_an_alarm() {
    let damages: [fn(&mut Vec<u8>); 3] = [
        |bytes| bytes.truncate(4096),
        |bytes| bytes.clear(),
        |bytes| bytes.fill(0x5a),
    ];
    for damage in damages {
        let folder = filled();
        let path = folder.path().join("store/db/db");
        let mut bytes = fs::read(&path).unwrap();
        damage(&mut bytes);
        fs::write(path, bytes).unwrap();
        let store = open(folder.path());
        assert_eq!(kinds(&store), ["store-damaged"]);
        assert!(folder.path().join("store/damaged/db").exists());
        store.put(Table::Node, b"new", Some(&7u8));
        store.flush();
        drop(store);
        let store = open(folder.path());
        assert_eq!(
            (store.take(Table::Node), kinds(&store)),
            (vec![(b"new".to_vec(), 7u8)], vec![])
        );
    }
}

#[test]
fn a_record_that_does_not_decode_is_dropped_with_an_alarm() {
    let folder = filled();
    let store = open(folder.path());
    assert_eq!(store.take::<bool>(Table::Zones), []);
    assert_eq!(kinds(&store), ["store-damaged"]);
    assert_eq!(store.loss(), Some(0));
}

#[test]
fn a_newer_store_is_refused_untouched() {
    let folder = TempDir::new().unwrap();
    fs::create_dir_all(folder.path().join("store/db")).unwrap();
    fs::write(folder.path().join("store/format"), "2\n").unwrap();
    fs::write(folder.path().join("store/db/db"), "not ours").unwrap();
    let before = files(folder.path());
    assert!(matches!(
        Store::open(folder.path()),
        Err(Error::NewerStore { found: 2, .. })
    ));
    assert_eq!(files(folder.path()), before);
}

#[test]
fn a_store_in_use_is_refused() {
    let folder = TempDir::new().unwrap();
    let _first = open(folder.path());
    assert!(matches!(
        Store::open(folder.path()),
        Err(Error::StoreInUse(_))
    ));
}

#[test]
fn changes_wait_in_memory_while_the_disk_fails() {
    let folder = TempDir::new().unwrap();
    let obstacle = folder.path().join("store");
    fs::write(&obstacle, "").unwrap();
    let store = open(folder.path());
    store.put(Table::Node, b"kept", Some(&7u8));
    store.flush();
    assert_eq!(kinds(&store), ["store-failing"]);
    fs::remove_file(obstacle).unwrap();
    store.0.disk.as_ref().unwrap().lock().1 = None;
    store.flush();
    store.flush();
    drop(store);
    let store = open(folder.path());
    assert_eq!(
        (store.take(Table::Node), kinds(&store)),
        (vec![(b"kept".to_vec(), 7u8)], vec![])
    );
}

#[test]
fn a_snapshot_that_was_cut_short_costs_nothing() {
    let folder = filled();
    let fragment = "store/db/snap.7FFFFFFFFFFFFFFF.generating";
    fs::write(folder.path().join(fragment), "").unwrap();
    let store = open(folder.path());
    assert_eq!(store.take::<Vec<u8>>(Table::Zones).len(), 100);
    assert!(kinds(&store).is_empty());
}

/// More than sled keeps in its log.
fn put_large(store: &Store) {
    store.put(Table::Zones, b"large", Some(&vec![1u8; 200_000]));
    store.flush();
}

fn wait_until_closed(db: &Path) {
    let free = |_| {
        std::thread::sleep(Duration::from_millis(20));
        fs::File::open(db.join("db")).unwrap().try_lock().is_ok()
    };
    assert!((0..3000).any(free));
}

#[test]
fn every_kind_of_loss_is_noticed_and_remembered_until_it_is_ended() {
    let damages: [fn(&Path); 5] = [
        |db| fs::remove_dir_all(db).unwrap(),
        |db| fs::remove_dir_all(db.join("blobs")).unwrap(),
        |db| fs::remove_file(db.with_file_name("commits")).unwrap(),
        |db| {
            fs::remove_dir_all(db).unwrap();
            fs::write(db.with_file_name("commits"), "").unwrap();
        },
        // As when sled skips a damaged stretch in the middle of its log.
        |db| {
            let tree = sled::open(db).unwrap();
            tree.remove(b"z\x07").unwrap().unwrap();
            tree.flush().unwrap();
            drop(tree);
            wait_until_closed(db);
        },
    ];
    for (place, damage) in damages.into_iter().enumerate() {
        let folder = TempDir::new().unwrap();
        let (store, db) = (open(folder.path()), folder.path().join("store/db"));
        store.put(Table::Zones, &[7], Some(&7u8));
        put_large(&store);
        drop(store);
        assert_eq!(open(folder.path()).loss(), None);
        wait_until_closed(&db);
        damage(&db);
        let store = open(folder.path());
        assert_eq!(kinds(&store), ["store-damaged"], "damage {place}");
        drop(store);
        for (found, next) in [(Some(0), Some(9)), (Some(9), None), (None, None)] {
            let store = open(folder.path());
            assert_eq!(store.loss(), found, "damage {place}");
            store.update_loss(next);
            store.flush();
        }
    }
}

#[test]
fn a_store_that_can_be_neither_read_nor_repaired_counts_as_lost() {
    let folder = filled();
    let db = folder.path().join("store/db");
    wait_until_closed(&db);
    fs::remove_dir_all(&db).unwrap();
    fs::write(&db, "").unwrap();
    let store = open(folder.path());
    assert_eq!(kinds(&store), ["store-damaged", "store-failing"]);
    assert_eq!(store.loss(), Some(0));
}

#[test]
fn a_large_record_that_cannot_be_written_does_not_hang_the_store() {
    let folder = filled();
    let store = open(folder.path());
    fs::remove_dir(folder.path().join("store/db/blobs")).unwrap();
    put_large(&store);
    assert_eq!(kinds(&store), ["store-failing"]);
    let disk = store.0.disk.as_ref().unwrap();
    disk.try_lock_for(STALL).expect("the writer is free").1 = None;
    store.flush();
    store.flush();
    drop(store);
    let store = open(folder.path());
    assert_eq!(store.take::<Vec<u8>>(Table::Zones).len(), 101);
    assert!(kinds(&store).is_empty());
}

#[test]
fn a_write_that_does_not_end_raises_an_alarm_and_is_waited_for_only_once() {
    let folder = TempDir::new().unwrap();
    let store = open(folder.path());
    store.flush();
    let stuck = store.0.disk.as_ref().unwrap().lock();
    store.flush_within(Duration::from_millis(50));
    assert_eq!(kinds(&store), ["store-failing"]);
    store.flush_within(Duration::from_secs(86_400));
    drop(stuck);
    let cleared = |_| {
        std::thread::sleep(Duration::from_millis(20));
        kinds(&store).is_empty()
    };
    assert!((0..3000).any(cleared));
}

#[test]
fn a_record_that_changes_while_writes_fail_counts_once_towards_the_limit() {
    let queue = Queue {
        wake: Some(sync_channel(1).0),
        ..Queue::default()
    };
    queue.put(Table::Node, b"key", Some(&1u8));
    let (failed, bytes) = std::mem::take(&mut *queue.changes.lock());
    queue.put(Table::Node, b"key", Some(&2u8));
    let later = queue.changes.lock().0.clone();
    queue.put_back(failed);
    assert_eq!(*queue.changes.lock(), (later, bytes));
}
