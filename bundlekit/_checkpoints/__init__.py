"""The file of a checkpoint, in the present format and in every earlier one."""
