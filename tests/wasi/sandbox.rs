//! What a guest must not reach.

use std::fs;
use std::os::unix::fs::symlink;

use crate::*;

#[test]
fn no_path_leaves_the_granted_folder() {
    let outside = TempDir::new().unwrap();
    let (granted, secret) = (outside.path().join("granted"), outside.path().join("secret"));
    fs::create_dir_all(granted.join("inner")).and(fs::create_dir(outside.path().join("empty"))).unwrap();
    fs::write(&secret, "secret").and(fs::write(granted.join("own"), "own")).unwrap();
    symlink(outside.path(), granted.join("absolute")).and(symlink("..", granted.join("up"))).unwrap();
    symlink(&secret, granted.join("direct")).and(symlink("../new", granted.join("dangling"))).unwrap();
    let modified = fs::metadata(&secret).unwrap().modified().unwrap();
    let mut guest = Guest::new(WasiCtx::builder().preopened_dir(&granted, "/").unwrap());
    guest.symlink("../..", "inner/made").unwrap();

    for way in
        ["..", "inner/../..", "./inner/.././..", "up", "absolute", "inner/made", outside.path().to_str().unwrap()]
    {
        let [old, new, empty] = ["secret", "new", "empty"].map(|name| format!("{way}/{name}"));
        let [path, len] = guest.put(&old);
        let outcomes = [
            guest.open(way, DIRECTORY, READ).map(drop),
            guest.open(&old, 0, READ).map(drop),
            guest.open(&new, CREATE, WRITE).map(drop),
            guest.stat(0, &old).map(drop),
            guest.at("path_unlink_file", &old),
            guest.at("path_create_directory", &new),
            guest.at("path_remove_directory", &empty),
            guest.rename(&old, "stolen"),
            guest.rename("own", &new),
            guest.link(0, &old, "stolen"),
            guest.link(0, "own", &new),
            guest.symlink("own", &new),
            guest.call("path_filestat_set_times", &[ROOT, 0, path, len, 1, 1, 0b0101]),
            guest.call("path_readlink", &[ROOT, path, len, 64, 64, OUT]),
        ];
        assert_eq!(outcomes, [Err(errno::PERM); 14], "by way of {way}");
    }
    let ([path, len], inner) = (guest.put("direct"), guest.open("inner", DIRECTORY, READ).unwrap());
    let outcomes = [
        guest.open("direct", TRUNCATE, WRITE).map(drop),
        guest.open("dangling", CREATE, WRITE).map(drop),
        guest.stat(FOLLOW, "direct").map(drop),
        guest.stat(0, "up/").map(drop),
        guest.link(FOLLOW, "direct", "stolen"),
        guest.call("path_filestat_set_times", &[ROOT, FOLLOW, path, len, 1, 1, 0b0101]),
        guest.open_in(inner, FOLLOW, "../../secret", 0, READ, 0).map(drop),
    ];
    assert_eq!(outcomes, [Err(errno::PERM); 7]);

    guest.open("inner/../own", 0, READ).unwrap();
    assert_eq!(fs::read_dir(&outside).unwrap().count(), 3);
    assert_eq!(
        (fs::read(&secret).unwrap(), fs::metadata(&secret).unwrap().modified().unwrap()),
        (b"secret".into(), modified)
    );
}

#[test]
fn a_read_only_folder_cannot_be_changed() {
    let folder = TempDir::new().unwrap();
    fs::create_dir(folder.path().join("inner")).and(fs::write(folder.path().join("inner/f"), "kept")).unwrap();
    let mut guest = Guest::new(WasiCtx::builder().preopened_dir_read_only(&folder, "/").unwrap());
    let (fd, inner) = (guest.open("inner/f", 0, READ).unwrap(), guest.open("inner", DIRECTORY, READ).unwrap());
    let outcomes = [
        guest.open("inner/f", 0, WRITE).map(drop),
        guest.open("inner/f", TRUNCATE, READ).map(drop),
        guest.open_in(inner, 0, "new", CREATE, READ, 0).map(drop),
        guest.at("path_unlink_file", "inner/f"),
        guest.at("path_create_directory", "new"),
        guest.rename("inner", "new"),
        guest.link(0, "inner/f", "new"),
        guest.symlink("inner", "new"),
        guest.call("fd_filestat_set_times", &[fd, 1, 1, 0b0101]),
        guest.call("fd_filestat_set_size", &[fd, 0]),
    ];
    assert_eq!((outcomes, guest.read(fd, &[9]).unwrap().as_str()), ([Err(errno::ROFS); 10], "kept"));
}

#[test]
fn bad_pointers_and_names_are_errors() {
    let (mut guest, _folder) = Guest::in_folder();
    let ([vectors, count], [bad, len]) = (guest.vectors(&[[MEMORY_BYTES - 1, 2]]), guest.put(b"\xff"));
    assert_eq!(guest.call("fd_write", &[1, vectors, count, OUT]), Err(errno::FAULT));
    assert_eq!(guest.call("fd_write", &[1, 0, u32::MAX.into(), OUT]), Err(errno::FAULT));
    assert_eq!(guest.call("random_get", &[u32::MAX.into(), 2]), Err(errno::FAULT));
    assert_eq!(guest.call("clock_time_get", &[0, 0, MEMORY_BYTES - 7]), Err(errno::FAULT));
    assert_eq!(guest.call("path_create_directory", &[ROOT, bad, len]), Err(errno::ILSEQ));
    assert_eq!(guest.at("path_create_directory", "a\0b"), Err(errno::INVAL));
}

/// Every function, with arguments at the edges of their ranges. A deadline ends any that would wait.
#[test]
fn no_arguments_make_the_host_panic() {
    let names = include_str!("../../src/wasi/mod.rs").split("define! {").nth(1).unwrap().split('}').next().unwrap();
    let names: Vec<_> = names.lines().filter_map(|line| Some(line.trim().split_once('(')?.0)).collect();
    assert_eq!(names.len(), 45, "preview 1 has these and `proc_exit`");
    let edges = [0, 1, 2, ROOT, ROOT, 4, 4, 8, 1024, 1024, MEMORY_BYTES - 4, 1 << 31, i64::MAX as u64, u64::MAX];
    let mut seed = 1_u64;
    for name in names {
        let (mut guest, _folder) = Guest::in_folder();
        guest.open("file", CREATE, READ | WRITE).unwrap();
        let count = guest.relay(name).ty(&guest.store).params().len();
        for _ in 0..300 {
            let mut pick = |_| {
                seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                edges[(seed >> 33) as usize % edges.len()]
            };
            guest.store.set_deadline(std::time::Instant::now() + std::time::Duration::from_millis(20)).unwrap();
            let outcome = guest.try_call(name, &(0..count).map(&mut pick).collect::<Vec<_>>());
            assert!(outcome.err().is_none_or(|error| error.kind() == ErrorKind::Trap(Trap::Interrupt)), "{name}");
        }
    }
}
