"""Public data sets, as their authors publish them, turned into log folders: `mhe-slam import`."""
