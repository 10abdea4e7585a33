// SPDX-License-Identifier: GPL-2.0
/* The command line. Section 15.2.1's names never change (UTIL-PI-5). */
#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "device.h"
#include "fatal.h"
#include "nvme-tp4077.h"
#include "report.h"

static const struct option options[] = {
	{ .name = "output-format", .has_arg = required_argument, .val = 'o' },
	{ .name = "json", .has_arg = no_argument, .val = 'j' },
	{ .name = "input", .has_arg = required_argument, .val = 'i' },
	{ .name = "output-file", .has_arg = required_argument, .val = 'f' },
	{ .name = "type", .has_arg = required_argument, .val = 't' },
	{ .name = "data-area", .has_arg = required_argument, .val = 'd' },
	{ .name = "no-capture", .has_arg = no_argument, .val = 'n' },
	{ .name = "select", .has_arg = required_argument, .val = 's' },
	{ .name = "index", .has_arg = required_argument, .val = 'x' },
	{ .name = "help", .has_arg = no_argument, .val = 'h' },
	{ .name = "version", .has_arg = no_argument, .val = 'V' },
	{}
};

#define SHORT_OPTIONS	":o:ji:f:t:d:ns:x:hV"
/* The options that any command takes, and those that --input rules out */
#define COMMON_OPTIONS	"oj"
#define DRIVE_OPTIONS	"ftdns"

static void cmd_plugin_version(const struct request *request);
static void cmd_help(const struct request *request);

/*
 * @operands: 1 for a device, 2 for a device and an action
 * @options: the letters that it takes beside COMMON_OPTIONS
 */
static const struct command {
	const char	*name;
	void		(*run)(const struct request *request);
	int		operands;
	const char	*options;
	const char	*summary;
} commands[] = {
	{
		.name = "vs-smart-add-log",
		.run = cmd_smart,
		.operands = 1,
		.options = "i",
		.summary = "Show the SMART Cloud Attributes, log C0h",
	},
	{
		.name = "vs-internal-log",
		.run = cmd_telemetry,
		.operands = 1,
		.options = "iftdn",
		.summary = "Fetch, decode and save telemetry",
	},
	{
		.name = "vs-fw-activate-history",
		.run = cmd_history,
		.operands = 1,
		.options = "i",
		.summary = "Show the firmware activations, log C2h",
	},
	{
		.name = "vs-drive-info",
		.run = cmd_drive_info,
		.operands = 1,
		.options = "",
		.summary = "Show the hardware revision and FTL unit size",
	},
	{
		.name = "clear-pcie-correctable-errors",
		.run = cmd_clear_pcie,
		.operands = 1,
		.options = "",
		.summary = "Set the PCIe error count to 0",
	},
	{
		.name = "clear-fw-activate-history",
		.run = cmd_clear_history,
		.operands = 1,
		.options = "",
		.summary = "Empty the list of firmware activations",
	},
	{
		.name = "log-page-directory",
		.run = cmd_directory,
		.operands = 1,
		.options = "",
		.summary = "List the drive's log pages",
	},
	{
		.name = "cloud-SSD-plugin-version",
		.run = cmd_plugin_version,
		.options = "",
		.summary = "Print the version of this set of commands",
	},
	{
		.name = "Help",
		.run = cmd_help,
		.options = "",
		.summary = "Display this help",
	},
	{
		.name = "vs-telemetry-controller-option",
		.run = cmd_telemetry_option,
		.operands = 2,
		.options = "",
		.summary = "Switch controller-initiated telemetry",
	},
	{
		.name = "vs-error-recovery-log",
		.run = cmd_recovery,
		.operands = 1,
		.options = "i",
		.summary = "Show the panic and its remedy, log C1h",
	},
	{
		.name = "vs-unsupported-reqs-log",
		.run = cmd_unsupported,
		.operands = 1,
		.options = "i",
		.summary = "List the unmet requirements, log C5h",
	},
	{
		.name = "perf-characteristics",
		.run = cmd_perf,
		.operands = 1,
		.options = "isx",
		.summary = "Show the attributes of Feature 1Ch",
	},
};

static noreturn void finish(void)
{
	if (fflush(stdout) || ferror(stdout))
		die("cannot write the output: %s", strerror(errno));
	exit(EXIT_SUCCESS);
}

static void print_help(void)
{
	puts("usage: cloud-ssd COMMAND DEVICE [OPTION...]");
	puts("       cloud-ssd COMMAND --input FILE [OPTION...]");
	puts("       cloud-ssd vs-telemetry-controller-option DEVICE enable|disable|status");
	puts("\nDEVICE is a controller or a namespace, such as /dev/nvme0. Commands:");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		printf("  %-31s %s\n", commands[i].name, commands[i].summary);
	puts("\nOptions:\n"
	     "  -j, --json                      The same as -o json\n"
	     "  -o, --output-format normal|json\n"
	     "  -i, --input FILE                Decode a saved page in place of a drive's\n"
	     "  -V, --version                   Print this program's version\n"
	     "For vs-internal-log:\n"
	     "  -f, --output-file FILE          Save the log there, too\n"
	     "  -t, --type host|controller      Log 07h (default) or 08h\n"
	     "  -d, --data-area 1|2|3           The last area to read (default 3)\n"
	     "  -n, --no-capture                Read the last capture, make no new one\n"
	     "For perf-characteristics:\n"
	     "  -s, --select current|default|saved\n"
	     "  -x, --index 0|0xc0..0xff        One attribute (default: all in use)");
}

static void cmd_help(const struct request *request)
{
	static const struct column columns[] = {
		{ .name = "Name" },
		{ .name = "Purpose" },
		{}
	};

	(void)request;
	if (!report_is_json()) {
		print_help();
		return;
	}
	report_table("Commands", columns);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		report_row();
		report_string(NULL, "%s", commands[i].name);
		report_string(NULL, "%s", commands[i].summary);
		report_end();
	}
	report_end();
}

/* UTIL-NM-8 */
static void cmd_plugin_version(const struct request *request)
{
	static const char version[] = "1.0";

	(void)request;
	if (report_is_json())
		report_string("cloud-SSD-plugin-version", "%s", version);
	else
		puts(version);
}

static const char *option_name(int letter)
{
	const struct option *option = options;

	while (option->val != letter)
		option++;
	return option->name;
}

/* The place of @word in @choices, which has a '|' between its words */
static int choose(const char *what, const char *word, const char *choices)
{
	const char *next = choices;

	for (int place = 0; *next; place++) {
		size_t length = strcspn(next, "|");

		if (length == strlen(word) && !strncmp(next, word, length))
			return place;
		next += length + (next[length] == '|');
	}
	misuse("%s is one of %s, not \"%s\"", what, choices, word);
}

static int parse_index(const char *word)
{
	int base = strncasecmp(word, "0x", 2) ? 10 : 16;
	char *end;
	unsigned long index = strtoul(word, &end, base);

	if (!isdigit((unsigned char)*word) || *end || index > TP4077_INDEX_MASK ||
	    (index != TP4077_INDEX_STANDARD && index < TP4077_INDEX_LIST))
		misuse("--index is 0, or 0xc0 to 0xff, not \"%s\"", word);
	return index;
}

/* Leaves the letters of the options that were used in @given. */
static bool parse_options(int argc, char **argv, struct request *request,
			  char *given)
{
	bool json = false;
	int letter;

	while ((letter = getopt_long(argc, argv, SHORT_OPTIONS, options,
				     NULL)) != -1) {
		switch (letter) {
		case 'o':
			json = choose("--output-format", optarg, "normal|json");
			break;
		case 'j':
			json = true;
			break;
		case 'i':
			request->input = optarg;
			break;
		case 'f':
			request->output = optarg;
			break;
		case 't':
			request->controller = choose("--type", optarg,
						     "host|controller");
			break;
		case 'd':
			request->data_area = 1 + choose("--data-area", optarg,
							"1|2|3");
			break;
		case 'n':
			request->no_capture = true;
			break;
		case 's':
			request->select = choose("--select", optarg,
						 "current|default|saved");
			break;
		case 'x':
			request->index = parse_index(optarg);
			break;
		case 'h':
			print_help();
			finish();
		case 'V':
			puts("cloud-ssd " VERSION);
			finish();
		case ':':
			misuse("--%s needs a value", option_name(optopt));
		default:
			if (optopt && !strchr(SHORT_OPTIONS, optopt))
				misuse("unknown option -%c", optopt);
			misuse("unknown option %s", argv[optind - 1]);
		}
		if (!strchr(given, letter))
			given[strlen(given)] = letter;
	}
	return json;
}

static const struct command *find_command(const char *name)
{
	if (!name)
		misuse("no command was given");
	/* "help" too, and "cloud-ssd-plugin-version" */
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (!strcasecmp(name, commands[i].name))
			return &commands[i];
	misuse("unknown command \"%s\"", name);
}

static void check_options(const struct command *command,
			  const struct request *request, const char *given)
{
	for (; *given; given++) {
		if (!strchr(COMMON_OPTIONS, *given) &&
		    !strchr(command->options, *given))
			misuse("%s takes no --%s", command->name,
			       option_name(*given));
		if (request->input && strchr(DRIVE_OPTIONS, *given))
			misuse("--%s needs a device, not --input",
			       option_name(*given));
	}
	if (command->run == cmd_perf && request->input && request->index < 0)
		misuse("--input needs --index: an attribute does not say which it is");
}

int main(int argc, char **argv)
{
	struct request request = { .data_area = 3, .index = -1 };
	char given[ARRAY_SIZE(options)] = "";
	bool json = parse_options(argc, argv, &request, given);
	const struct command *command = find_command(argv[optind]);
	int wanted = request.input ? 0 : command->operands;
	int count = argc - optind - 1;
	char **operands = argv + optind + 1;
	struct device device;

	check_options(command, &request, given);
	if (count < wanted)
		misuse("%s needs a device%s", command->name,
		       wanted == 2 ? ", then enable, disable or status" : "");
	/* nvme-cli's habit is to name a device even where none is used. */
	if (count > (command->operands ? wanted : 1))
		misuse("\"%s\" is one argument too many", operands[count - 1]);
	if (wanted == 2)
		request.action = choose("the action", operands[1],
					"disable|enable|status");
	if (wanted) {
		device_open(&device, operands[0]);
		request.device = &device;
	}

	report_start(json);
	command->run(&request);
	report_finish();
	finish();
}
