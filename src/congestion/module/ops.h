/* Makes a module of the start-up algorithm in the including file. It stands in for bpf/ops.h.
 *
 * The module adds the device /dev/testbed-NAME. Writing a `struct settings` to an open file
 * registers a congestion control, until the file is closed. The first read gives its name, and each
 * later one the changes of phase that are new. kernel/module.rs is the other side. */
#pragma once
#include <hooks.h>

/* Runs a hook with the settings of the socket's registration, and lets no other interrupt it. */
#define CALL(hook, sk, ...)                                                                       \
	({                                                                                        \
		u64 arguments[] = { (u64)(sk), ##__VA_ARGS__ };                                   \
		int entered __attribute__((cleanup(leave), unused)) = enter(sk);                  \
		hook(arguments);                                                                  \
	})

static int enter(struct sock *sk)
{
	struct instance *instance = container_of(inet_csk(sk)->icsk_ca_ops, struct instance, ops);

	local_bh_disable();
	if (active != instance)
		settings = instance->settings;
	active = instance;
	return 0;
}

static void leave(int *entered)
{
	local_bh_enable();
}

static void on_init(struct sock *sk) { CALL(testbed_init, sk); }
static void on_ack(struct sock *sk, u32 flags) { CALL(testbed_in_ack, sk, flags); }
static void on_acked(struct sock *sk, const struct ack_sample *ack) { CALL(testbed_acked, sk, (u64)ack); }
static void on_grow(struct sock *sk, u32 ack, u32 acked) { CALL(testbed_grow, sk, ack, acked); }
static u32 on_reduce(struct sock *sk) { return CALL(testbed_reduce, sk); }
static u32 on_undo(struct sock *sk) { return CALL(testbed_undo, sk); }
static void on_state(struct sock *sk, u8 state) { CALL(testbed_state, sk, state); }
#ifdef STEERS
static void on_control(struct sock *sk) { CALL(testbed_control, sk); }
#endif

static void on_release(struct sock *sk)
{
	kfree(find_connection(tcp_sk(sk)));
	*slot_of(tcp_sk(sk)) = (struct slot){};
}

/* Fills in the table of hooks. Over CUBIC it starts from a copy of CUBIC's table. That keeps the
 * hooks that tell CUBIC of an idle sender, whatever this version of Linux calls them. */
static void fill_in(struct tcp_congestion_ops *ops, const struct settings *settings)
{
	static unsigned int number;

	if (settings->avoidance == CUBIC)
		*ops = *cubic;
	ops->init = on_init;
	ops->in_ack_event = on_ack;
	ops->pkts_acked = on_acked;
	ops->cong_avoid = on_grow;
#ifdef STEERS
	ops->cong_control = (void *)on_control; /* whatever other arguments it has */
#endif
	ops->ssthresh = on_reduce;
	ops->undo_cwnd = on_undo;
	ops->set_state = on_state;
	ops->release = on_release;
	ops->owner = THIS_MODULE;
	ops->flags = TCP_CONG_NON_RESTRICTED;
	/* As much of the algorithm's name as fits, and a number that this module has not used yet. */
	number++;
	snprintf(ops->name, sizeof(ops->name), "%.*s_%x", (int)sizeof(ops->name) - 2 - snprintf(NULL, 0, "%x", number),
		 KBUILD_MODNAME, number);
}

static int open_device(struct inode *inode, struct file *file)
{
	struct instance *instance = kzalloc(sizeof(*instance), GFP_KERNEL);

	if (!instance)
		return -ENOMEM;
	INIT_LIST_HEAD(&instance->unread);
	INIT_LIST_HEAD(&instance->saved_paths);
	file->private_data = instance;
	return 0;
}

static ssize_t write_settings(struct file *file, const char __user *from, size_t length, loff_t *offset)
{
	struct instance *instance = file->private_data;
	int error;

	if (instance->registered || length != sizeof(instance->settings))
		return -EINVAL;
	if (copy_from_user(&instance->settings, from, length))
		return -EFAULT;
	/* Two modules' names can begin alike, so try further numbers until the name is free. */
	do {
		fill_in(&instance->ops, &instance->settings);
		error = tcp_register_congestion_control(&instance->ops);
	} while (error == -EEXIST);
	instance->registered = !error;
	return error ?: length;
}

static ssize_t read_changes(struct file *file, char __user *to, size_t room, loff_t *offset)
{
	struct instance *instance = file->private_data;
	size_t length = 0;

	if (*offset == 0)
		return simple_read_from_buffer(to, room, offset, instance->ops.name, TCP_CA_NAME_MAX);
	if (instance->lost_changes)
		return -ENOMEM;
	while (length + sizeof(struct phase_change) <= room && !list_empty(&instance->unread)) {
		struct unread_change *unread = list_first_entry(&instance->unread, struct unread_change, list);

		if (copy_to_user(to + length, &unread->change, sizeof(unread->change)))
			return -EFAULT;
		length += sizeof(unread->change);
		local_bh_disable();
		list_del(&unread->list);
		local_bh_enable();
		kfree(unread);
	}
	return length;
}

static int close_device(struct inode *inode, struct file *file)
{
	struct instance *instance = file->private_data;

	if (instance->registered)
		tcp_unregister_congestion_control(&instance->ops);
	return 0;
}

static const struct file_operations device_operations = {
	.owner = THIS_MODULE,
	.open = open_device,
	.write = write_settings,
	.read = read_changes,
	.release = close_device,
};

static struct miscdevice algorithm_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "testbed-" KBUILD_MODNAME,
	.fops = &device_operations,
};

/* Finds CUBIC's table of hooks by choosing CUBIC on a socket, and adds the device. */
static int __init load_algorithm(void)
{
	struct socket *probe;
	int error = sock_create_kern(&init_net, AF_INET, SOCK_STREAM, IPPROTO_TCP, &probe);

	if (error)
		return error;
	error = probe->ops->setsockopt(probe, SOL_TCP, TCP_CONGESTION, KERNEL_SOCKPTR("cubic"), 5);
	cubic = inet_csk(probe->sk)->icsk_ca_ops;
	sock_release(probe);
	return error ?: misc_register(&algorithm_device);
}
module_init(load_algorithm);

MODULE_DESCRIPTION("A start-up algorithm of testbed");
MODULE_LICENSE("Dual MIT/GPL");
