@echo off
rem Installs or upgrades the laptop program on Windows, and puts its icon on the desktop. Double-click it.
rem It brings uv and Python if they are missing, and needs no administrator.
rem
rem     scripts\install_laptop.cmd [WHEEL or git+URL]    default: the folder that this script came in
rem
rem `set EXTRA=fma` adds PyTorch. This is no PowerShell script, since Windows blocks those by default.
setlocal
rem Also on an ARM laptop, which emulates it: one library has no wheel for Windows on ARM.
set "PYTHON=cpython-3.13-windows-x86_64-none"
if not defined EXTRA set "EXTRA=laptop"
set "SOURCE=%~1"
set "PACKAGE="
if not defined SOURCE set "PACKAGE=%~dp0..\.[%EXTRA%]"
if not defined SOURCE goto find_uv
if /i "%~x1"==".whl" set "PACKAGE=%~f1[%EXTRA%]"
if "%SOURCE:~0,4%"=="git+" set "PACKAGE=mmtbox[%EXTRA%] @ %SOURCE%"
set "PROBLEM=that is neither a wheel nor a git+ address; leave it out to install this folder"
if not defined PACKAGE goto fail

:find_uv
set "UV=uv"
call uv --version >nul 2>&1
if not errorlevel 1 goto install
set "UV_INSTALL_DIR=%USERPROFILE%\.local\bin"
set "UV=%UV_INSTALL_DIR%\uv.exe"
if not exist "%UV%" powershell -NoProfile -ExecutionPolicy ByPass -Command "irm https://astral.sh/uv/install.ps1 | iex"
set "PROBLEM=uv cannot be downloaded; connect to the internet, or install uv yourself, and run this again"
if not exist "%UV%" goto fail

:install
rem A hospital's proxy signs with a certificate that only the system knows.
set "UV_SYSTEM_CERTS=1"
if not defined UV_TOOL_BIN_DIR set "UV_TOOL_BIN_DIR=%USERPROFILE%\.local\bin"
set "PROBLEM=it is not installed; quit mmtbox if it is open, see the lines above, and run this again"
call "%UV%" tool install --python %PYTHON% --force --reinstall-package mmtbox "%PACKAGE%"
if errorlevel 1 goto fail
call "%UV%" tool update-shell
set "PROBLEM=it is installed, but does not work yet; see the line above"
"%UV_TOOL_BIN_DIR%\mmtlab.exe" open --shortcut
if errorlevel 1 goto fail
rem This loads the libraries, and says in a line if one does not work here.
"%UV_TOOL_BIN_DIR%\mmtbox.exe" model list >nul
if errorlevel 1 goto fail
echo Done. Double-click mmtbox on your desktop.
pause
exit /b 0

:fail
echo install_laptop: %PROBLEM% 1>&2
pause
exit /b 2
