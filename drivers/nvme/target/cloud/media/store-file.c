// SPDX-License-Identifier: GPL-2.0
/* The state file as a file: opening it, and noticing what others do to it. */
#include <linux/file.h>
#include <linux/fs.h>
#include <linux/mount.h>
#include <linux/slab.h>

#include "store.h"

#define STORE_OPEN_FLAGS	(O_RDWR | O_CREAT | O_LARGEFILE | O_NOCTTY | O_NONBLOCK)

static DEFINE_MUTEX(stores_lock);	/* guards the list, and each member's ->file */
static LIST_HEAD(stores);

/* Read all of @size bytes. A file that ends too soon counts as damaged: -EUCLEAN. */
int cloud_file_pread(struct file *file, loff_t at, void *bytes, size_t size)
{
	while (size) {
		ssize_t n = kernel_read(file, bytes, size, &at);

		if (n <= 0)
			return n ?: -EUCLEAN;
		bytes += n;
		size -= n;
	}
	return 0;
}

int cloud_file_pwrite(struct file *file, loff_t at, const void *bytes, size_t size)
{
	while (size) {
		ssize_t n = kernel_write(file, bytes, size, &at);

		if (n <= 0)
			return n ?: -EIO;
		bytes += n;
		size -= n;
	}
	return 0;
}

/* Give the store the caller's reference to @file, unless another store has that file open. */
bool cloud_store_claim(struct cloud_store *store, struct file *file)
{
	struct cloud_store *other;

	guard(mutex)(&stores_lock);
	list_for_each_entry(other, &stores, entry)
		if (other != store && file_inode(other->file) == file_inode(file))
			return false;
	if (!store->file)
		list_add(&store->entry, &stores);
	store->file = file;
	return true;
}

static void remember_path(struct cloud_store *store)
{
	struct dentry *dentry = store->file->f_path.dentry;
	struct name_snapshot name;

	take_dentry_name_snapshot(&name, dentry);
	strscpy(store->name, name.name.name, sizeof(store->name));
	release_dentry_name_snapshot(&name);
	store->folder.mnt = mntget(store->file->f_path.mnt);
	store->folder.dentry = dget_parent(dentry);
}

/* Open the file, or create it empty. @store must be zeroed. An error sets *@why. */
int cloud_store_open(struct cloud_store *store, const char *path, const char **why)
{
	struct file *file = filp_open(path, STORE_OPEN_FLAGS, 0600);
	int err = -EINVAL;

	if (IS_ERR(file) && file != ERR_PTR(-EISDIR)) {
		*why = "cannot open state_path";
		return PTR_ERR(file);
	}
	if (IS_ERR(file) || !S_ISREG(file_inode(file)->i_mode)) {
		*why = "state_path is not a regular file";
	} else if (!cloud_store_claim(store, file)) {
		*why = "another drive uses the state file";
		err = -EBUSY;
	} else {
		remember_path(store);
		cloud_store_note_file(store);
		return 0;
	}
	if (!IS_ERR(file))
		fput(file);
	return err;
}

void cloud_store_close_file(struct cloud_store *store)
{
	scoped_guard(mutex, &stores_lock)
		list_del(&store->entry);
	path_put(&store->folder);
	/* Not deferred: the operator may unmount the file system next. */
	__fput_sync(store->file);
}

s64 cloud_file_ctime(struct file *file)
{
	struct timespec64 ctime = inode_get_ctime(file_inode(file));

	return timespec64_to_ns(&ctime);
}

/* Remember the size and ctime that we leave, for cloud_store_disturbed() to compare. */
void cloud_store_note_file(struct cloud_store *store)
{
	store->size = i_size_read(file_inode(store->file));
	store->ctime = cloud_file_ctime(store->file);
}

static bool moved(struct cloud_store *store)
{
	struct dentry *dentry = store->file->f_path.dentry;
	bool elsewhere;

	spin_lock(&dentry->d_lock);
	elsewhere = d_unlinked(dentry) || dentry->d_parent != store->folder.dentry ||
		    strcmp(dentry->d_name.name, store->name);
	spin_unlock(&dentry->d_lock);
	return elsewhere;
}

/* Whether the file was removed, renamed, replaced or written to. This does no I/O. */
bool cloud_store_disturbed(struct cloud_store *store)
{
	return moved(store) || store->size != i_size_read(file_inode(store->file)) ||
	       store->ctime != cloud_file_ctime(store->file);
}

/* Return a new reference to the file that has our name now. It is created if there is none. */
struct file *cloud_store_reopen(struct cloud_store *store)
{
	struct file *file;

	if (!moved(store))
		return get_file(store->file);
	/* A file that is mounted by itself has no folder that we may write to. */
	if (store->file->f_path.dentry == store->folder.mnt->mnt_root)
		return ERR_PTR(-ESTALE);
	file = file_open_root(&store->folder, store->name, STORE_OPEN_FLAGS | O_NOFOLLOW, 0600);
	if (IS_ERR(file) || S_ISREG(file_inode(file)->i_mode))
		return file;
	fput(file);
	return ERR_PTR(-ESTALE);
}
